"""Line switching: for the least cost of dispatch, centrally or area by area, and for the most ATC."""
