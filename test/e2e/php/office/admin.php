<?php
// A script with an address of its own.
require __DIR__ . '/../index.php';
