<?php
// The same site under /app.
require __DIR__ . '/../index.php';
