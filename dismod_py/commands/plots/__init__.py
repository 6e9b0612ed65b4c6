"""The figures of `plot_rate_fit` and `plot_data_fit`."""
