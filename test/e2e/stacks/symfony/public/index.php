<?php
// The pages of pages.txt in Symfony's router.
use Symfony\Component\HttpFoundation\Exception\RequestExceptionInterface;
use Symfony\Component\HttpFoundation\Request;
use Symfony\Component\Routing\{Exception\ExceptionInterface, Matcher\UrlMatcher, RequestContext, Route, RouteCollection};

require 'Symfony/Component/HttpFoundation/autoload.php';
require 'Symfony/Component/Routing/autoload.php';
require __DIR__ . '/../run.php';

$routes = new RouteCollection();
foreach (file(__DIR__ . '/../../pages.txt', FILE_IGNORE_NEW_LINES) as $path) {
    $routes->add($path, new Route($path, options: ['utf8' => true]));
}
foreach (['/consent', '/report', '/account/close'] as $path) {
    $routes->add("$path with a format", new Route("$path.{_format}", ['page' => $path]));
}
// A route in gateway.yaml that ends in a slash guards every page below it.
$routes->add('company', new Route('/company/{rest}', ['page' => '/company/'], ['rest' => '.+']));
$routes->add('subject', new Route('/subjects/{id}/{rest}', ['page' => '/subjects/{id}/mail'], ['rest' => '.+']));
Request::enableHttpMethodParameterOverride();
$request = Request::createFromGlobals();
try {
    $found = (new UrlMatcher($routes, (new RequestContext())->fromRequest($request)))->matchRequest($request);
    run($request->getMethod(), $found['page'] ?? $found['_route'], $found['id'] ?? '');
} catch (ExceptionInterface | RequestExceptionInterface) {
    http_response_code(404);
}
