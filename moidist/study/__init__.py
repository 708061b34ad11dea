"""The data of a study, which the engine makes, the store keeps and the views show."""
