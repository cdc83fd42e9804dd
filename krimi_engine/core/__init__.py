"""What every layer uses: texts, errors, options, limits and resources."""
