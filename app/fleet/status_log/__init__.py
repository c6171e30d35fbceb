"""Status events, what their codes mean, and the operating modes that follow from them."""
