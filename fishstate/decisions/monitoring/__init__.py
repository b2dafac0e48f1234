"""What a change of monitoring does under the advised procedure."""
