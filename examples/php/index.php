<?php
// A site behind the gateway; see docs/gateway.md. Keep it in a folder of its own, so that the web server
// cannot show keys/:
//
//     php -S 127.0.0.1:3000 -t examples/php
//
// It needs these lines in gateway.yaml:
//
//     identity:
//       attributes: [Actor.Email]
//     routes:
//       - {match: /goodbye.html, access: public}
//       - {match: POST /fee/, delegation: [0], subject_from: {form: subject}}
//       - {match: /, delegation: [0]}
//
// Guard a folder, never its index.php: php -S runs that script for any missing path below the folder, as
// it runs this one for /fee/. For the same reason a public route can lead to a script that you did not
// mean, so session.php stops if there is no person.
require __DIR__ . '/session.php';

header('Content-Type: text/html; charset=utf-8');
$name = fn($header) => htmlspecialchars(rawurldecode($_SERVER[$header] ?? ''));
parse_str($_SERVER['HTTP_UPVS_ATTRIBUTES'] ?? '', $attributes); // which turns a name's dots into underscores
?>
<p><?= $name('HTTP_UPVS_ACTOR_NAME') ?> acts for <?= $name('HTTP_UPVS_SUBJECT_NAME') ?>.</p>
<p>Your e-mail, which ÚPVS often leaves empty: <?= htmlspecialchars($attributes['Actor_Email'] ?? '') ?></p>
<form method="post" action="/fee/" enctype="multipart/form-data">
  <?php // This field comes before any file. When you file the form, take the subject from the header, never from here. ?>
  <input type="hidden" name="subject" value="<?= htmlspecialchars($_SERVER['HTTP_UPVS_SUBJECT']) ?>">
  <input type="file" name="lease"> <button>Send</button>
</form>
<form method="post" action="/saml/switch"><button>Switch</button></form>
<form method="post" action="/saml/logout">
  <input type="hidden" name="return" value="/goodbye.html"> <button>Log out</button>
</form>
<script src="/saml/session.js" defer></script>
