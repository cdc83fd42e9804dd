"""Files in and out, whatever they hold: tables, maps, prices and output folders."""
