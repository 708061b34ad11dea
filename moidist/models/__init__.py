"""Ways of bringing a model: external programs, factories, surrogates and other libraries'."""
