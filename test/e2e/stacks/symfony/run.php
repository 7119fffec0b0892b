<?php
function run(string $method, string $path, string $id = ''): void
{
    $page = "$method " . rawurlencode($path) . ' ' . rawurlencode($id);
    file_put_contents(getenv('RECORD'), "{$_SERVER['HTTP_X_NUMBER']} $page\n", FILE_APPEND);
    header("X-Page: $page");
    echo $page;
}
