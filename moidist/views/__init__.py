"""Ways of showing a study. Nothing here changes one."""
