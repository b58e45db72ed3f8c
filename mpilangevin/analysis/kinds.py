"""The kinds of figure. They stand apart, so that listing them does not load matplotlib."""

# Each is the function of its name in one of these modules.
PLOT_KINDS = {
    **dict.fromkeys(("decay", "spreading", "voter", "collapse"), "time_plots"),
    **dict.fromkeys(("phase", "critical"), "parameter_plots"),
    **dict.fromkeys(("snapshot", "spacetime"), "field_plots"),
}
