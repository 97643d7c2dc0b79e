"""The distances table as routing engines write it, and what shows that it was misread."""
