"""The `moidist` command and the study file. Heavy imports wait until a command needs them."""
