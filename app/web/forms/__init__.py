"""The server's half of how every form behaves. The browser's half is `frontend/static/js/forms.js`."""
