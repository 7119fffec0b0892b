<?php
require __DIR__ . '/../run.php';
run($_SERVER['REQUEST_METHOD'], '/export.php');
