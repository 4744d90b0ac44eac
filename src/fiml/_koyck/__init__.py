"""The geometric distributed lag, by the estimators of Klein (1957)."""
