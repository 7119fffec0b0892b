<Server port="-1">
  <Service name="Catalina">
    <Connector address="127.0.0.1" port="${port}" bindOnInit="false" maxKeepAliveRequests="-1"/>
    <Engine name="Catalina" defaultHost="localhost">
      <Host name="localhost" autoDeploy="false">
        <Context path="" docBase="${catalina.base}/site"/>
        <Context path="/app" docBase="${catalina.base}/site"/>
      </Host>
    </Engine>
  </Service>
</Server>
