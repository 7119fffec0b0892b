<?php
// Filings are kept in temporary files here. A real service has a table with a unique key of the subject and
// the ID, and saves with INSERT … ON CONFLICT DO NOTHING.

function filingPath(string $subject, string $id): string
{
    return sys_get_temp_dir() . "/fee-$subject-$id.json";
}

// Returns the filing, or an empty array if the form is not filed.
function findFiling(string $subject, string $id): array
{
    $path = filingPath($subject, $id);
    return is_file($path) ? json_decode(file_get_contents($path), true) : [];
}

// link() fails if the name exists, so the check and the write are one step, even for two requests at once.
function saveFilingOnce(string $subject, string $id, array $filing): void
{
    $path = filingPath($subject, $id);
    $draft = tempnam(sys_get_temp_dir(), 'draft');
    if (file_put_contents($draft, json_encode($filing, JSON_INVALID_UTF8_SUBSTITUTE))) {
        @link($draft, $path);
    }
    unlink($draft);
    if (!is_file($path)) {
        throw new RuntimeException('The filing could not be saved.');
    }
}
