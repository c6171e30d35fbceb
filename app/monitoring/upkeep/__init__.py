"""Changes to farms and turbines that reach their alerts and models too."""
