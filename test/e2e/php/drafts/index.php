<?php
// A service that keeps a draft and a CSRF token in a session of its own, which SESSION_SCRIPT starts.
require getenv('SESSION_SCRIPT');
$_SESSION['csrf'] ??= bin2hex(random_bytes(16));
if ($_SERVER['REQUEST_METHOD'] === 'POST') {
    if (!hash_equals($_SESSION['csrf'], $_POST['csrf'] ?? '')) {
        http_response_code(403);
        exit('The CSRF token is wrong.');
    }
    $_SESSION['draft'] = $_POST['draft'];
}
$show = fn($name) => htmlspecialchars(rawurldecode($_SERVER[$name] ?? ''));
?>
<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Drafts</title><link rel="icon" href="data:,">
<p>[<?= $show('HTTP_UPVS_ACTOR_NAME') ?>] for [<?= $show('HTTP_UPVS_SUBJECT_NAME') ?>] at level [<?= $show('HTTP_UPVS_LEVEL') ?>]</p>
<p>Draft: [<?= htmlspecialchars($_SESSION['draft'] ?? '') ?>]</p>
<form method="post" action="/"><input type="hidden" name="csrf" value="<?= $_SESSION['csrf'] ?>"><input name="draft"><button id="save">Save</button></form>
<form method="post" action="/saml/switch"><button id="switch">Switch</button></form>
<form method="post" action="/saml/logout"><button id="logout">Log out</button></form>
