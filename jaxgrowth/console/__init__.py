"""What commands share: flags, help, printing and exit statuses."""
