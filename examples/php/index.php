<?php
// A site behind the gateway, which follows docs/forms.md. Keep it in a folder of its own, so
// that the web server cannot show keys/:
//
//     php -S 127.0.0.1:3000 -t examples/php
//
// It needs these lines in gateway.yaml:
//
//     identity:
//       attributes: [Actor.Email]
//     routes:
//       - {match: /goodbye.html, access: public}
//       - {match: "/subjects/{id}/", delegation: [0], subject: id}
//       - {match: /, delegation: [0]}
//     limits: {max_body_bytes: 2000000} # under PHP's own upload_max_filesize
//
// Guard a folder, never its index.php: php -S runs that script for any missing path below the folder, as
// it runs this one for /fee. For the same reason a public route can lead to a script that you did not
// mean, so session.php stops if there is no person.
require __DIR__ . '/session.php';
require __DIR__ . '/filings.php';
require __DIR__ . '/page.php';

function redirect(string $path): never
{
    header("Location: $path", true, 303);
    exit;
}

$subject = $_SERVER['HTTP_UPVS_SUBJECT']; // always file under the header, never under what the browser sends
$path = explode('?', $_SERVER['REQUEST_URI'])[0];
if ($path === '/') {
    page(200, 'home');
}
if ($path === '/fee') { // each new form gets an address of its own
    redirect("/subjects/$subject/fee/" . bin2hex(random_bytes(16)));
}
if (!preg_match("#^/subjects/$subject/fee/([0-9a-f]{32})$#", $path, $match)) {
    page(404, 'missing');
}
$id = $match[1];

if ($_SERVER['REQUEST_METHOD'] !== 'POST') {
    $filing = findFiling($subject, $id);
    page(200, $filing ? 'filed' : 'form', $filing);
}
$filing = ['address' => trim((string) filter_input(INPUT_POST, 'address'))];
$upload = $_FILES['lease']['error'] ?? UPLOAD_ERR_NO_FILE;
if ($filing['address'] === '') {
    page(422, 'form', $filing, 'Enter an address, and choose the lease again.');
}
if ($upload === UPLOAD_ERR_OK) {
    $filing['lease_name'] = $_FILES['lease']['name'];
    $filing['lease'] = base64_encode(file_get_contents($_FILES['lease']['tmp_name']));
} elseif ($upload !== UPLOAD_ERR_NO_FILE) {
    page(422, 'form', $filing, 'The lease did not arrive whole. Choose a file of up to 2 MB.');
}
saveFilingOnce($subject, $id, $filing);
redirect($path); // to the confirmation, so that a reload sends nothing
