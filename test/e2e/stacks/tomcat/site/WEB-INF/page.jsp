<%-- Only an error page may answer every method. --%>
<%@ page session="false" isErrorPage="true" import="java.net.URLEncoder, java.nio.file.*" %>
<%
String path = request.getServletPath(), rest = request.getPathInfo(), id = "";
if (path.equals("/files") || path.equals("/subjects")) {
    if (rest == null || !rest.matches(path.equals("/files") ? "/[^/]+" : "/[^/]+(/mail)?")) {
        response.setStatus(404);
        return;
    }
    id = rest.split("/")[1];
    path += "/{id}" + rest.substring(1 + id.length());
} else if (path.isEmpty() || path.equals("/company")) {
    path += "/";
}
String ran = request.getMethod() + " " + URLEncoder.encode(path, "UTF-8") + " " + URLEncoder.encode(id, "UTF-8");
Files.writeString(Path.of(System.getenv("RECORD")), request.getHeader("X-Number") + " " + ran + "\n", StandardOpenOption.APPEND);
response.setHeader("X-Page", ran);
%><%= ran %>
