<?php
// The test sets the TEST_ variables.
$work = getenv('TEST_WORK');
$config = [
    'baseurlpath' => getenv('TEST_IDP_URL') . '/',
    'certdir' => "$work/",
    'tempdir' => $work,
    'loggingdir' => $work,
    'datadir' => $work,
    'metadatadir' => __DIR__ . '/../metadata/',
    'metadata.sources' => [['type' => 'flatfile']],
    'secretsalt' => 'only-for-this-test',
    'auth.adminpassword' => 'only-for-this-test',
    'admin.checkforupdates' => false,
    'technicalcontact_email' => 'na@example.org',
    'timezone' => 'UTC',
    'logging.handler' => 'errorlog',
    'showerrors' => true,
    'enable.saml20-idp' => true,
    'module.enable' => ['exampleauth' => true, 'core' => true, 'saml' => true],
    'trusted.url.domains' => [getenv('TEST_SP_HOST')],
    'store.type' => 'phpsession',
    'session.duration' => 1200,
    'session.cookie.secure' => false,
    'session.phpsession.savepath' => $work,
    'language.default' => 'en',
];
