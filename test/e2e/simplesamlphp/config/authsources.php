<?php
$config = [
    'personas' => ['exampleauth:UserPass'] + json_decode(file_get_contents(getenv('TEST_WORK') . '/users.json'), true),
];
