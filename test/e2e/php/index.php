<?php
// A service that knows nothing of SAML. It writes down every request that reaches it.
$told = array_filter($_SERVER, fn($name) => preg_match('/^(HTTP_|SCRIPT_NAME$)/', $name), ARRAY_FILTER_USE_KEY);
$request = $_SERVER['REQUEST_METHOD'] . ' ' . $_SERVER['REQUEST_URI'];
file_put_contents(getenv('REQUEST_LOG'), $request . ' ' . json_encode($told, JSON_UNESCAPED_SLASHES) . "\n", FILE_APPEND);

$show = fn($name) => htmlspecialchars(rawurldecode($_SERVER[$name] ?? ''));
if (isset($_GET['cached'])) {
    header('Cache-Control: max-age=5');
}
setcookie('theirs', '1', ['path' => '/']);

// Traefik sometimes cuts off the answer to a POST, unless the answer gives its length. See docs/forward-auth.md.
ob_start(function ($page) {
    header('Content-Length: ' . strlen($page));
    return $page;
});
?>
<!doctype html>
<html lang="en"><meta charset="utf-8"><title>PHP</title>
<p>PHP got <?= htmlspecialchars($request) ?>, with <?= (int) ($_FILES['file']['size'] ?? 0) ?> bytes.</p>
<p>[<?= $show('HTTP_UPVS_ACTOR_NAME') ?>] for [<?= $show('HTTP_UPVS_SUBJECT_NAME') ?>] at level [<?= $show('HTTP_UPVS_LEVEL') ?>]</p>
<form method="post" action="/consent" enctype="multipart/form-data"><input type="file" name="file"><button id="consent">Consent</button></form>
<form method="post" action="/saml/logout"><input type="hidden" name="return" value="/public/bye"><button id="logout">Log out</button></form>
