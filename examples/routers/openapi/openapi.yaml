openapi: 3.0.3
info: {title: Files, version: "1"}
paths:
  /subjects/{id}:
    get:
      operationId: getFile
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: The subject's file}
  /subjects:
    get:
      operationId: listFiles
      description: No guard is listed for this operation, so it is refused.
      responses:
        "200": {description: All files}
