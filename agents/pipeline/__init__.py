"""From updates to reports and alerts, as plain objects that files and topics share. No broker."""
