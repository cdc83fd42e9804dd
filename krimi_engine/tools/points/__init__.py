"""`krimi krige`: price surfaces and regional means from prices with coordinates."""
