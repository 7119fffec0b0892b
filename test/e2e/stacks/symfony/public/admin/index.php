<?php
require __DIR__ . '/../../run.php';
run($_SERVER['REQUEST_METHOD'], '/admin/index.php');
