# The pages of pages.txt in Rails' router, at the root and under /app.
require "action_controller"
require "erb"

record = File.open(ENV.fetch("RECORD"), "a").tap { |file| file.sync = true }
routes = ActionDispatch::Routing::RouteSet.new
routes.draw do
  File.read("pages.txt", encoding: "utf-8").split.each do |path|
    run = lambda do |env|
      id = env["action_dispatch.request.path_parameters"][:id]
      page = "#{env["REQUEST_METHOD"]} #{ERB::Util.url_encode(path)} #{ERB::Util.url_encode(id)}"
      record.write("#{env["HTTP_X_NUMBER"]} #{page}\n")
      [200, { "X-Page" => page }, [page]]
    end
    match path.sub("{id}", ":id"), to: run, via: :all, as: nil
  end
end

use Rack::ContentLength
use Rack::MethodOverride
map("/app") { run routes }
run routes
