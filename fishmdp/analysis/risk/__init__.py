"""The risk of a collapse or a low stock, as the model has it and not its grid."""
