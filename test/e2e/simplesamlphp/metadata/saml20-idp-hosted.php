<?php
$bindings = ['urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect', 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST'];
$metadata['urn:test:simplesamlphp'] = [
    'host' => '__DEFAULT__',
    'privatekey' => 'idp.key',
    'certificate' => 'idp.crt',
    'auth' => 'personas',
    'SingleSignOnServiceBinding' => $bindings,
    'SingleLogoutServiceBinding' => $bindings,
    'saml20.sign.response' => true,
    'assertion.encryption' => true,
    'sign.logout' => true,
    'validate.logout' => true,
    'validate.authnrequest' => true,
];
