# Without keep-alive, because on a kept connection Puma is slow to refuse a method in small letters.
queue_requests false
environment "production"
rackup "rails/config.ru"
