<?php
// Begin every script that needs a person with this file, in place of session_start(). It empties PHP's
// session when the actor or the subject changes. A public page must not read that session. Someone who logs
// in again after an expiry keeps it, and so can send a refused form again with your CSRF token.
if (empty($_SERVER['HTTP_UPVS_SUBJECT'])) { // a public route has led here
    http_response_code(404);
    exit;
}
session_start(['use_strict_mode' => true, 'cookie_secure' => true, 'cookie_httponly' => true, 'cookie_samesite' => 'Lax']);
$owner = $_SERVER['HTTP_UPVS_ACTOR'] . ' for ' . $_SERVER['HTTP_UPVS_SUBJECT'];
if (($_SESSION['owner'] ?? '') !== $owner) {
    $_SESSION = ['owner' => $owner];
    session_regenerate_id(true);
    // Find or make the person's account here.
}
