"""Ways of showing a result. Each reads a `Snapshot`, the data of a `Result`, and changes nothing."""
