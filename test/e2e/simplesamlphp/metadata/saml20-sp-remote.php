<?php
// SimpleSAMLphp's own parser reads our metadata. One logout binding is kept, so
// that the test decides which one is used.
$service = \SimpleSAML\Metadata\SAMLParser::parseFile(getenv('TEST_WORK') . '/sp.xml')->getMetadata20SP();
$service['SingleLogoutService'] = array_values(array_filter(
    $service['SingleLogoutService'],
    fn($endpoint) => str_ends_with($endpoint['Binding'], getenv('TEST_BINDING'))
));
$metadata[$service['entityid']] = $service;
