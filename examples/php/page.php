<?php
// Answers with one of the site's pages, and ends the script.
function page(int $status, string $page, array $filing = [], string $fault = ''): never
{
    http_response_code($status);
    header('Content-Type: text/html; charset=utf-8');
    $name = fn($header) => htmlspecialchars(rawurldecode($_SERVER[$header] ?? ''));
    $field = fn($key) => htmlspecialchars($filing[$key] ?? '');
    parse_str($_SERVER['HTTP_UPVS_ATTRIBUTES'] ?? '', $attributes); // which turns a name's dots into underscores
?>
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Waste fee</title>
<link rel="icon" href="data:,">
<style>
  body { max-width: 30rem; margin: 1rem auto; padding: 0 1rem; font: 1rem/1.45 system-ui, sans-serif; overflow-wrap: break-word; }
  input, button { box-sizing: border-box; min-height: 44px; font: inherit; }
  input { width: 100%; }
  header form { display: inline; }
</style>
<script src="/saml/session.js" defer></script>
<header>
  <p><?= $name('HTTP_UPVS_ACTOR_NAME') ?> acts for <?= $name('HTTP_UPVS_SUBJECT_NAME') ?></p>
  <form method="post" action="/saml/switch"><button id="switch">Switch</button></form>
  <form method="post" action="/saml/logout"><input type="hidden" name="return" value="/goodbye.html"><button id="logout">Log out</button></form>
</header>
<?php if ($page === 'home'): ?>
  <h1>Waste fee</h1>
  <p>Your e-mail: <?= htmlspecialchars($attributes['Actor_Email'] ?? '') ?: 'unknown, since ÚPVS often leaves it empty' ?></p>
  <p><a id="declare" href="/fee">Make a declaration</a></p>
<?php elseif ($page === 'form'): ?>
  <h1>Declaration</h1>
  <?php if ($fault): ?><p role="alert"><strong><?= htmlspecialchars($fault) ?></strong></p><?php endif ?>
  <form method="post" enctype="multipart/form-data">
    <p><label>Address <input name="address" value="<?= $field('address') ?>" required></label></p>
    <p><label>Lease (optional, up to 2 MB) <input name="lease" type="file"></label></p>
    <button id="file">File it</button>
  </form>
<?php elseif ($page === 'filed'): ?>
  <h1>Your declaration has been filed</h1>
  <p>Address: <?= $field('address') ?><br>Lease: <?= $field('lease_name') ?: 'none' ?></p>
  <p><a href="/">To the home page</a></p>
<?php else: ?>
  <h1>There is no such page</h1>
  <p><a href="/">To the home page</a></p>
<?php endif;
    exit;
}
