<?php
// The same site behind a front controller with another name.
require __DIR__ . '/index.php';
