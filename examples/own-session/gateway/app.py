import os

import jwt
from flask import Flask, abort, redirect, render_template, request, session

import database

PUBLIC_URL = "http://127.0.0.1:8080"
keys = jwt.PyJWKClient("http://127.0.0.1:9090/jwks")

app = Flask(__name__)
app.secret_key = os.environ["SECRET_KEY"]
app.config.update(SESSION_COOKIE_NAME="__Host-session", SESSION_COOKIE_SECURE=True, SESSION_COOKIE_SAMESITE="Lax")


def verify(token, typ):
    """Returns the claims of a token that the gateway has signed."""
    if jwt.get_unverified_header(token).get("typ") != typ:  # one key signs both kinds of token
        raise jwt.InvalidTokenError("the token's typ is not " + typ)
    return jwt.decode(token, keys.get_signing_key_from_jwt(token).key, algorithms=["RS256"], leeway=10,
                      issuer=PUBLIC_URL, audience="my-service", options={"require": ["exp", "sid"]})


@app.get("/login")
def log_in():
    """Starts our own session for the person whom ÚPVS has logged in."""
    claims = verify(request.headers.get("Upvs-Token", ""), "at+jwt")
    if session.get("login") != claims["sid"]:
        end_session()
    if not database.start_login(claims):  # the row is marked as ended, but the gateway's session is not
        return redirect("/saml/logout?return=/login", 303)
    session["login"] = claims["sid"]
    return redirect("/", 303)


@app.post("/<any(logout, switch):action>")
def log_out(action):
    """Ends our own session. With status 307, the browser then posts the same form to the gateway."""
    end_session()
    return redirect("/saml/" + action, 307)


@app.post("/logged-out")
def on_logout():
    database.end_login(verify(request.form.get("logout_token", ""), "logout+jwt")["sid"])
    return "", 204


def end_session():
    if "login" in session:
        database.end_login(session["login"])
    session.clear()


@app.get("/")
def home():
    # Every page checks the database, because a copy of Flask's cookie stays valid after a logout.
    return render_template("home.html", person=database.find_login(session.get("login")))


@app.before_request
def refuse_other_sites():
    if request.method not in ("GET", "HEAD") and request.endpoint != "on_logout":
        if request.headers.get("Sec-Fetch-Site") != "same-origin" and request.origin != PUBLIC_URL:
            abort(403, "The form has come from another site.")


@app.after_request
def forbid_caching(response):
    response.headers.setdefault("Cache-Control", "no-store")  # or Back would show a page after a logout
    return response


@app.errorhandler(jwt.PyJWTError)
def refuse_token(error):
    app.logger.warning("a token is refused: %s", type(error).__name__)  # its text may quote the token
    status = 503 if isinstance(error, jwt.PyJWKClientError) else 403  # 503 if its key cannot be fetched
    return render_template("home.html", failed=True), status
