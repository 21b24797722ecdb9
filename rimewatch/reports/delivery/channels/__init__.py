"""The ways out of the machine: mail, chats and webhooks."""
