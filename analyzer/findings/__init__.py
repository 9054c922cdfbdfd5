"""What is reported: findings, their chains of causes, and the words for both."""
