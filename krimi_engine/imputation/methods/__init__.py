"""The imputation methods. A line here puts a method in the command, the dashboard and the validation."""

# Each method's file, which defines `METHOD`. It is named and not imported, so that the help stays quick.
METHOD_FILES = {
    "krimi-joint": "krimi_joint",
    "krimi": "krimi",
    "kriging": "kriging",
    "mi": "mi",
    "krimi-pspline": "pspline",
    "regression": "regression",
    "cpd": "cpd",
}
