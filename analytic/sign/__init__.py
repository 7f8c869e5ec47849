"""The sign test, exactly."""
