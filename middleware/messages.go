package middleware

import "net/http"

type pageLabels struct {
	Language, Login, Switch, Back, Onward, Code string

	Ended, NotSent, Steps, NewTab, Ready, Resend, Reload string // for a refused form
}

var (
	slovak = pageLabels{
		Language: "sk", Login: "Prihlásiť sa", Switch: "Zmeniť, v mene koho konám", Back: "Späť na službu", Onward: "Pokračovať", Code: "Kód pre technickú podporu:",
		Ended:   "Nie ste prihlásení alebo vaše prihlásenie vypršalo.",
		NotSent: "Nič nebolo odoslané, ale formulár sa nestratil. Nezatvárajte túto kartu.",
		Steps:   "Prihláste sa v novej karte, vráťte sa sem a odošlite ho znova aj s prílohami.",
		NewTab:  "(nová karta)", Ready: "Ste prihlásení. Teraz môžete formulár odoslať.", Resend: "Odoslať formulár znova",
		Reload: "Formulár sa odošle znova aj vtedy, keď túto stránku obnovíte. Ak sa prehliadač opýta, odoslanie potvrďte.",
	}
	english = pageLabels{
		Language: "en", Login: "Log in", Switch: "Change in whose name I act", Back: "Back to the service", Onward: "Continue", Code: "Code for technical support:",
		Ended:   "You are not logged in, or your session has ended.",
		NotSent: "Nothing was sent, but your form is not lost. Keep this tab open.",
		Steps:   "Log in in a new tab, come back here, and send it again with its files.",
		NewTab:  "(new tab)", Ready: "You are logged in. You can send the form now.", Resend: "Send the form again",
		Reload: "Reloading this page also sends the form again. If the browser asks, confirm it.",
	}

	staleForm = message{
		en: pageText{"This form was filled in for someone else", "You now act for another person or organisation than when you opened it, perhaps after a switch in another tab."},
		sk: pageText{"Tento formulár bol vyplnený za niekoho iného", "Teraz konáte za inú osobu alebo organizáciu než pri jeho otvorení, možno po zmene v inej karte."},
	}
	unreadableForm = message{
		en: pageText{"We could not read your request", "It was not processed. It may be too large, or it does not say for whom it is. Use your browser's Back button, check the size of any files, and try again."},
		sk: pageText{"Vašu požiadavku sa nepodarilo prečítať", "Nebola spracovaná. Môže byť príliš veľká alebo neuvádza, za koho je. Vráťte sa tlačidlom Späť v prehliadači, skontrolujte veľkosť príloh a skúste to znova."},
	}
	loggedInAlready = message{
		en: pageText{"You are already logged in", "There is no need to log in again."},
		sk: pageText{"Prihlásenie už prebehlo", "Nemusíte sa prihlasovať znova."},
	}
	logoutUnfinished = message{
		en: pageText{"Finish logging out", "Your session with this service has ended. Continue, to log out of slovensko.sk too."},
		sk: pageText{"Dokončite odhlásenie", "Z tejto služby sme vás odhlásili. Pokračujte, aby vás odhlásil aj portál slovensko.sk."},
	}
	loggedIn = message{
		en: pageText{"You are logged in", "Close this tab, and go back to the one with your form."},
		sk: pageText{"Ste prihlásení", "Zatvorte túto kartu a vráťte sa na kartu s formulárom."},
	}
)

// pageText says what happened, and what to do next.
type pageText struct{ Title, Advice string }

type message struct {
	status int
	en, sk pageText
}

// messageFor treats a user's own code as forbidden.
func messageFor(code Code) message {
	if m, ok := messages[code]; ok {
		return m
	}
	return messages[CodeForbidden]
}

var messages = map[Code]message{
	CodeUnauthenticated: {http.StatusUnauthorized,
		pageText{"You need to log in", "You are not logged in, or your session has ended. If you sent a form, it was not processed: log in and send it again."},
		pageText{"Je potrebné sa prihlásiť", "Nie ste prihlásení alebo vaše prihlásenie vypršalo. Ak ste odoslali formulár, nebol spracovaný: prihláste sa a odošlite ho znova."}},
	CodeInvalidToken: {http.StatusUnauthorized,
		pageText{"The access token is not valid", "Log in again in the application that brought you here."},
		pageText{"Prístupový token nie je platný", "Prihláste sa znova v aplikácii, z ktorej ste sem prišli."}},
	CodeInvalidProof: {http.StatusUnauthorized,
		pageText{"The proof of the access token is not valid", "Check your device's clock, and try again in the application that brought you here."},
		pageText{"Dôkaz k prístupovému tokenu nie je platný", "Skontrolujte hodiny svojho zariadenia a skúste to znova v aplikácii, z ktorej ste sem prišli."}},
	CodeUseProofNonce: {http.StatusUnauthorized,
		pageText{"The proof of the access token needs a new nonce", "Try again in the application that brought you here."},
		pageText{"Dôkaz k prístupovému tokenu potrebuje novú jednorazovú hodnotu", "Skúste to znova v aplikácii, z ktorej ste sem prišli."}},
	CodeInsufficientAuthentication: {http.StatusUnauthorized,
		pageText{"A stronger or more recent login is needed", "Your login is not enough for this page. Log in again with a stronger means, such as an ID card with a chip."},
		pageText{"Je potrebné silnejšie alebo novšie prihlásenie", "Vaše prihlásenie na túto stránku nestačí. Prihláste sa znova silnejším prostriedkom, napríklad občianskym preukazom s čipom."}},
	CodeInsufficientScope: {http.StatusForbidden,
		pageText{"The application lacks a permission", "The application that you use may not do this. Contact its provider."},
		pageText{"Aplikácii chýba oprávnenie", "Aplikácia, ktorú používate, nemá na tento úkon oprávnenie. Obráťte sa na jej poskytovateľa."}},
	CodeDelegationNotAllowed: {http.StatusForbidden,
		pageText{"You cannot do this in another's name", "Your authority to represent does not cover this page. You can log in again in your own name, or in that of someone whom you may represent here."},
		pageText{"Tento úkon nemôžete vykonať v zastúpení", "Vaše oprávnenie na zastupovanie sa na túto stránku nevzťahuje. Môžete sa znova prihlásiť vo vlastnom mene alebo za toho, koho tu smiete zastupovať."}},
	CodeSubjectMismatch: {http.StatusForbidden,
		pageText{"This page belongs to someone else", "You are logged in for another person or organisation. Log in again, and choose in whose name you act."},
		pageText{"Táto stránka patrí niekomu inému", "Ste prihlásení za inú osobu alebo organizáciu. Prihláste sa znova a zvoľte, v mene koho konáte."}},
	CodeSubjectType: {http.StatusForbidden,
		pageText{"This page is for another kind of person or organisation", "It is not meant for the one in whose name you act. Log in again, and choose another."},
		pageText{"Táto stránka je určená inému druhu osoby alebo organizácie", "Nie je určená tomu, v mene koho konáte. Prihláste sa znova a zvoľte iný subjekt."}},
	CodeMissingRole: {http.StatusForbidden,
		pageText{"You lack the role for this page", "Ask the person who manages your access to give you the role, then log in again."},
		pageText{"Na túto stránku nemáte potrebnú rolu", "Požiadajte správcu svojich oprávnení o pridelenie roly a potom sa znova prihláste."}},
	CodeForbidden: {http.StatusForbidden,
		pageText{"You do not have access to this page", "If you think that you should, contact the service's support."},
		pageText{"Na túto stránku nemáte prístup", "Ak si myslíte, že by ste ho mali mať, obráťte sa na podporu služby."}},
	CodeCrossOrigin: {http.StatusForbidden,
		pageText{"The request came from another site", "To protect you, nothing was done. Open the service directly and try again there."},
		pageText{"Požiadavka prišla z inej stránky", "Pre vašu ochranu sme ju nevykonali. Otvorte službu priamo a skúste to znova."}},
	CodeUnavailable: {http.StatusServiceUnavailable,
		pageText{"The service is unavailable for the moment", "Your request was not carried out. Try again in a minute. If you were logging out, close all browser windows."},
		pageText{"Služba je dočasne nedostupná", "Vašu požiadavku sme nevykonali. Skúste to znova o minútu. Ak ste sa odhlasovali, zatvorte všetky okná prehliadača."}},
	CodeTooLarge: {http.StatusRequestEntityTooLarge,
		pageText{"The message is too large", "Try again. If it happens again, contact the service's support."},
		pageText{"Správa je príliš veľká", "Skúste to znova. Ak sa chyba zopakuje, obráťte sa na podporu služby."}},
	CodeMethodNotAllowed: {http.StatusMethodNotAllowed,
		pageText{"This address cannot be opened directly", "Go back to the service and use its buttons to log in or out."},
		pageText{"Túto adresu nemožno otvoriť priamo", "Vráťte sa na službu a na prihlásenie alebo odhlásenie použite jej tlačidlá."}},
	CodeLoginInvalid: {http.StatusBadRequest,
		pageText{"We could not verify your login", "Log in again. If it happens again, contact the service's support."},
		pageText{"Prihlásenie sa nepodarilo overiť", "Prihláste sa znova. Ak sa chyba zopakuje, obráťte sa na podporu služby."}},
	CodeLoginExpired: {http.StatusBadRequest,
		pageText{"This login is no longer valid", "It took more than 30 minutes, has been used already, began in another browser, or too many tabs were logging in at once. Check that cookies are allowed, and log in again."},
		pageText{"Toto prihlásenie už nie je platné", "Trvalo dlhšie ako 30 minút, už bolo použité, začalo sa v inom prehliadači alebo sa naraz prihlasovalo priveľa kariet. Skontrolujte, či máte povolené súbory cookie, a prihláste sa znova."}},
	CodeLoginRefused: {http.StatusForbidden,
		pageText{"slovensko.sk did not complete the login", "The login was cancelled, or your means of login is not strong enough. If you were logged in before, you still are. You can try again."},
		pageText{"Portál slovensko.sk prihlásenie nedokončil", "Prihlásenie bolo zrušené alebo váš prihlasovací prostriedok nie je dosť silný. Ak ste už boli prihlásení, zostávate prihlásení. Môžete to skúsiť znova."}},
	CodeLogoutInvalid: {http.StatusBadRequest,
		pageText{"We could not verify the logout", "You may still be logged in. Close all browser windows before you leave this device."},
		pageText{"Odhlásenie sa nepodarilo overiť", "Je možné, že ste stále prihlásení. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."}},
	// The logout from this service has worked, so these two are no HTTP errors.
	CodeLogoutPartial: {http.StatusOK,
		pageText{"You are logged out of this service, but not of all others", "slovensko.sk could not log you out everywhere. Close all browser windows before you leave this device."},
		pageText{"Z tejto služby ste odhlásení, ale nie zo všetkých ostatných", "Portál slovensko.sk vás nedokázal odhlásiť všade. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."}},
	CodeLogoutUnconfirmed: {http.StatusOK,
		pageText{"You are logged out of this service only", "slovensko.sk did not confirm the logout, so you may still be logged in there. Close all browser windows before you leave this device."},
		pageText{"Odhlásení ste iba z tejto služby", "Portál slovensko.sk odhlásenie nepotvrdil, takže tam môžete byť stále prihlásení. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."}},
}
