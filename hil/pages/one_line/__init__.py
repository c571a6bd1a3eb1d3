"""The one-line diagram of a site."""
