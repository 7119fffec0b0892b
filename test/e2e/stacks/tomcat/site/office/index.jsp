<%@ include file="/WEB-INF/page.jsp" %>
