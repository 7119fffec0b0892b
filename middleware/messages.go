package middleware

import "net/http"

// The Slovak has no form that shows a gender. It calls a tab "okno", because "karta"
// is also the card with which one logs in.

type pageLabels struct {
	Language, Login, Logout, Switch, Back, Retry, Onward string
	Code, RequestID, Actor, Acting                       string
	LevelNeeded, LevelOfLogin, SizeLimit                 string // each has one %s

	NotSent, Steps, NewTab, Resend, Sending, Reload, Confirm string // for a refused form
	Repeated                                                 string // for the same, if a reload has sent it
	LoggedIn, Changed, Check, Wrong                          string // for the same, after the login has changed
}

var (
	slovak = pageLabels{
		Language: "sk", Login: "Prihlásiť sa", Logout: "Odhlásiť sa", Switch: "Zmeniť, v mene koho konám", Back: "Späť na službu", Onward: "Pokračovať",
		Code: "Kód pre technickú podporu:", Acting: "Teraz konáte v mene:",
		Retry: "Skúsiť znova", RequestID: "Číslo požiadavky:", Actor: "Prihlásená osoba:",
		LevelNeeded: "Potrebné je prihlásenie s úrovňou overenia aspoň %s.", LevelOfLogin: "Toto prihlásenie malo úroveň %s.",
		SizeLimit: "Formulár aj so všetkými prílohami môže mať najviac %s.",
		Sending:   "Formulár sa odosiela. Počkajte na odpoveď. Ak ste odoslanie zrušili, obnovte túto stránku.",
		Repeated:  "Ak bol formulár pri niektorom skoršom pokuse prijatý, už ho neodosielajte.",
		Changed:   "Vaše prihlásenie sa zmenilo alebo skončilo",
		NotSent:   "Formulár sme tentoraz neprijali, ale nestratil sa. Túto stránku nezatvárajte.",
		Steps:     "Prihláste sa v novom okne. Potom sa sem vráťte a formulár odošlite znova. Prípadné prílohy v ňom zostanú.",
		NewTab:    "(v novom okne)", Resend: "Odoslať formulár znova",
		Reload:   "Formulár odošlete znova tak, že obnovíte túto stránku. Na počítači stlačte Ctrl+R, na Macu Cmd+R. V telefóne alebo tablete ťuknite na zatočenú šípku pri adrese alebo v ponuke prehliadača.",
		Confirm:  "Ak sa prehliadač opýta, odoslanie potvrďte.",
		LoggedIn: loggedIn.sk.Title,
		Check:    "Formulár odošlite, len ak ste ho vyplnili v mene tejto osoby alebo organizácie.",
		Wrong:    "Formulár ste vyplnili v mene niekoho iného. Najprv zmeňte, v mene koho konáte.",
	}
	english = pageLabels{
		Language: "en", Login: "Log in", Logout: "Log out", Switch: "Change in whose name I act", Back: "Back to the service", Onward: "Continue",
		Code: "Code for technical support:", Acting: "You now act for:",
		Retry: "Try again", RequestID: "Request ID:", Actor: "Logged in:",
		LevelNeeded: "A login at level %s or higher is needed.", LevelOfLogin: "This login had level %s.",
		SizeLimit: "The form and all its files together may have %s at most.",
		Sending:   "The form is being sent. Wait for the answer. If you have cancelled it, reload this page.",
		Repeated:  "If an earlier attempt was accepted, do not send the form again.",
		Changed:   "Your login has changed or ended",
		NotSent:   "Nothing was sent this time, but your form is not lost. Keep this tab open.",
		Steps:     "Log in in a new tab, come back here, and send it again. Any files stay attached.",
		NewTab:    "(new tab)", Resend: "Send the form again",
		Reload:   "To send the form again, reload this page. On a computer, press Ctrl+R, or Cmd+R on a Mac. On a phone or tablet, tap the round arrow beside the address or in the browser's menu.",
		Confirm:  "If the browser asks, confirm it.",
		LoggedIn: loggedIn.en.Title,
		Check:    "Send the form only if you filled it in for this person or organisation.",
		Wrong:    "You filled the form in for someone else. First change in whose name you act.",
	}

	formWithoutLogin = message{
		en: pageText{"You need to log in", "You are not logged in, or your session has ended."},
		sk: pageText{"Je potrebné sa prihlásiť", "Vaše prihlásenie sa skončilo alebo ešte neprebehlo."},
	}
	formAfterLogout = message{
		en: pageText{"You are logged out", "We do not accept this form after a logout. If you sent it before the logout, it may have arrived then. Log in, and check that before you fill it in again."},
		sk: pageText{"Z tejto služby sme vás odhlásili", "Po odhlásení tento formulár neprijmeme. Ak ste ho odoslali pred odhlásením, mohol byť prijatý už vtedy. Prihláste sa a overte si to skôr, než ho vyplníte znova."},
	}
	formDropped = message{
		en: pageText{"This form cannot be sent again", "We cannot tell whose form it is, for example after a logout, so we have dropped it. If you sent it before, it may have arrived already. Check that before you fill it in again."},
		sk: pageText{"Tento formulár už nemožno odoslať znova", "Nevieme určiť, komu patrí, napríklad po odhlásení, a preto sme ho zahodili. Ak ste ho odoslali už skôr, možno sme ho vtedy prijali. Overte si to skôr, než ho vyplníte znova."},
	}
	outdatedPage = message{
		en: pageText{"This page is out of date", "Someone has logged in or out in this browser since it was opened."},
		sk: pageText{"Táto stránka už nie je aktuálna", "Od jej otvorenia sa v tomto prehliadači niekto prihlásil alebo odhlásil."},
	}
	logoutFailed = message{
		en: pageText{"The logout is not complete", "This browser is logged out of this service, but an outage has kept us from telling slovensko.sk. Try again in a minute, or close all browser windows."},
		sk: pageText{"Odhlásenie nie je úplné", "Z tejto služby sme vás odhlásili, ale pre výpadok sme to nemohli oznámiť portálu slovensko.sk. Skúste to znova o minútu alebo zatvorte všetky okná prehliadača."},
	}
	switchCancelled = message{
		en: pageText{"You are logged out", "To change in whose name you act, we first had to log you out. slovensko.sk did not complete the new login. Log in again to go on."},
		sk: pageText{"Z tejto služby sme vás odhlásili", "Zmena toho, v mene koho konáte, sa začína odhlásením. Portál slovensko.sk nové prihlásenie nedokončil. Ak chcete pokračovať, prihláste sa znova."},
	}
	badLevelInLink = message{
		en: pageText{"The link to the login is faulty", "It asks for a level that does not exist. The levels are 1 to 4. You can go on without it, and please tell the service's support."},
		sk: pageText{"Odkaz na prihlásenie je chybný", "Žiada úroveň overenia, ktorá neexistuje. Úrovne sú 1 až 4. Môžete pokračovať aj bez nej. Chybu, prosím, oznámte podpore služby."},
	}
	badMaxAgeInLink = message{
		en: pageText{"The link to the login is faulty", "Its max_age is not a number of seconds. You can go on without it, and please tell the service's support."},
		sk: pageText{"Odkaz na prihlásenie je chybný", "Jeho údaj max_age nie je počet sekúnd. Môžete pokračovať aj bez neho. Chybu, prosím, oznámte podpore služby."},
	}
	loginTookTooLong = message{
		en: pageText{"This login is no longer valid", "It took more than 30 minutes. Log in again."},
		sk: pageText{"Toto prihlásenie už nie je platné", "Trvalo dlhšie ako 30 minút. Prihláste sa znova."},
	}
	loggedOutMeanwhile = message{
		en: pageText{"This login is no longer valid", "It was logged out before it was complete, perhaps in another tab. Log in again."},
		sk: pageText{"Toto prihlásenie už nie je platné", "Ešte pred jeho dokončením prebehlo odhlásenie, možno v inom okne. Prihláste sa znova."},
	}
	logoutAsked = message{
		en: pageText{"Do you want to log out?", "You will be logged out of this service and of slovensko.sk."},
		sk: pageText{"Chcete sa odhlásiť?", "Odhlásime vás z tejto služby aj z portálu slovensko.sk."},
	}
	weakLogin = message{
		en: pageText{"A stronger login is needed", "Log in again with a stronger means, such as an ID card with a chip."},
		sk: pageText{"Je potrebné silnejšie prihlásenie", "Prihláste sa znova silnejším prostriedkom, napríklad občianskym preukazom s čipom."},
	}
	oldLogin = message{
		en: pageText{"A more recent login is needed", "Too much time has passed since you logged in. Log in again to confirm that it is you."},
		sk: pageText{"Je potrebné nové prihlásenie", "Od vášho prihlásenia uplynulo priveľa času. Potvrďte novým prihlásením, že ste to vy."},
	}
	staleForm = message{
		en: pageText{"This form was filled in for someone else", "Your login has changed since you opened it, perhaps in another tab."},
		sk: pageText{"Tento formulár bol vyplnený v mene niekoho iného", "Od jeho otvorenia sa vaše prihlásenie zmenilo, možno v inom okne."},
	}
	unreadableForm = message{
		en: pageText{"We could not read your request", "It was not processed. It may be too large, or it does not say for whom it is. Use your browser's Back button, check the size of any files, and try again."},
		sk: pageText{"Vašu požiadavku sa nepodarilo prečítať", "Nebola spracovaná. Môže byť príliš veľká alebo neuvádza, v mene koho ju posielate. Vráťte sa tlačidlom Späť v prehliadači, skontrolujte veľkosť príloh a skúste to znova."},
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
		sk: pageText{"Prihlásenie prebehlo", "Zatvorte toto okno a vráťte sa na stránku s formulárom."},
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
		pageText{"You need to log in", "You are not logged in, or your session has ended. Log in to go on. If you sent a form, it was not accepted this time."},
		pageText{"Je potrebné sa prihlásiť", "Vaše prihlásenie sa skončilo alebo ešte neprebehlo. Ak chcete pokračovať, prihláste sa. Ak ste odoslali formulár, tentoraz sme ho neprijali."}},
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
		pageText{"A stronger or more recent login is needed", "Your login is too old for this page, or its means is too weak. Log in again. An ID card with a chip is the strongest means."},
		pageText{"Je potrebné silnejšie alebo novšie prihlásenie", "Vaše prihlásenie je pre túto stránku príliš staré alebo slabé. Prihláste sa znova. Najsilnejším prostriedkom je občiansky preukaz s čipom."}},
	CodeInsufficientScope: {http.StatusForbidden,
		pageText{"The application lacks a permission", "The application that you use may not do this. Contact its provider."},
		pageText{"Aplikácii chýba oprávnenie", "Aplikácia, ktorú používate, nemá na tento úkon oprávnenie. Obráťte sa na jej poskytovateľa."}},
	CodeDelegationNotAllowed: {http.StatusForbidden,
		pageText{"You cannot do this in another's name", "Your authority to represent does not cover this page. You can log in again in your own name, or in that of someone whom you may represent here."},
		pageText{"Tento úkon nemôžete vykonať v zastúpení", "Vaše oprávnenie na zastupovanie sa na túto stránku nevzťahuje. Môžete sa znova prihlásiť vo vlastnom mene alebo v mene osoby či organizácie, ktorú tu smiete zastupovať."}},
	CodeSubjectMismatch: {http.StatusForbidden,
		pageText{"This page belongs to someone else", "It is not for the person or organisation that you now act for. To open it, change in whose name you act."},
		pageText{"Táto stránka patrí niekomu inému", "Nepatrí osobe ani organizácii, v mene ktorej teraz konáte. Ak ju chcete otvoriť, zmeňte, v mene koho konáte."}},
	CodeSubjectType: {http.StatusForbidden,
		pageText{"This page is for another kind of person or organisation", "It is not meant for the one in whose name you act. Log in again, and choose another."},
		pageText{"Táto stránka je určená inému druhu osoby alebo organizácie", "Prihláste sa znova a zvoľte inú osobu alebo organizáciu, v mene ktorej budete konať."}},
	CodeMissingRole: {http.StatusForbidden,
		pageText{"You lack the role for this page", "Ask the person who manages your access to give you the role, then log in again."},
		pageText{"Na túto stránku nemáte potrebnú rolu", "O pridelenie roly požiadajte osobu, ktorá spravuje vaše oprávnenia. Potom sa znova prihláste."}},
	CodeForbidden: {http.StatusForbidden,
		pageText{"You do not have access to this page", "If you think that this is a mistake, contact the service's support."},
		pageText{"Na túto stránku nemáte prístup", "Ak si myslíte, že ide o chybu, obráťte sa na podporu služby."}},
	CodeCrossOrigin: {http.StatusForbidden,
		pageText{"The request came from another site", "To protect you, nothing was done. Open the service directly and try again there."},
		pageText{"Požiadavka prišla z inej stránky", "Z bezpečnostných dôvodov sme ju nevykonali. Otvorte službu priamo a skúste to znova."}},
	CodeUnavailable: {http.StatusServiceUnavailable,
		pageText{"The service is unavailable for the moment", "Your request was not carried out. Try again in a minute."},
		pageText{"Služba je dočasne nedostupná", "Vašu požiadavku sme nevykonali. Skúste to znova o minútu."}},
	CodeTooLarge: {http.StatusRequestEntityTooLarge,
		pageText{"What you sent is too large", "It was not processed. If you attached files, use your browser's Back button and choose smaller ones. Otherwise contact the service's support."},
		pageText{"Odoslané údaje sú príliš veľké", "Neprijali sme ich. Ak ste priložili súbory, vráťte sa tlačidlom Späť v prehliadači a vyberte menšie. Inak sa obráťte na podporu služby."}},
	CodeMethodNotAllowed: {http.StatusMethodNotAllowed,
		pageText{"This address cannot be opened directly", "Go back to the service and use its buttons to log in or out."},
		pageText{"Túto adresu nemožno otvoriť priamo", "Vráťte sa na službu a na prihlásenie alebo odhlásenie použite jej tlačidlá."}},
	CodeLoginInvalid: {http.StatusBadRequest,
		pageText{"We could not verify your login", "Log in again. If it happens again, contact the service's support."},
		pageText{"Prihlásenie sa nepodarilo overiť", "Prihláste sa znova. Ak sa chyba zopakuje, obráťte sa na podporu služby."}},
	CodeLoginExpired: {http.StatusBadRequest,
		pageText{"This login is no longer valid", "It took more than 30 minutes, has been used already, began in another browser, or too many tabs were logging in at once. Check that cookies are allowed, and log in again."},
		pageText{"Toto prihlásenie už nie je platné", "Trvalo dlhšie ako 30 minút, už bolo použité, začalo sa v inom prehliadači alebo prebiehalo priveľa prihlásení naraz. Skontrolujte, či máte povolené súbory cookie, a prihláste sa znova."}},
	CodeLoginRefused: {http.StatusForbidden,
		pageText{"slovensko.sk did not complete the login", "The login was cancelled, or your means of login is not strong enough. You can try again."},
		pageText{"Portál slovensko.sk prihlásenie nedokončil", "Prihlásenie bolo zrušené alebo váš prihlasovací prostriedok nie je dosť silný. Môžete to skúsiť znova."}},
	CodeLogoutInvalid: {http.StatusBadRequest,
		pageText{"We could not verify the logout", "You may still be logged in. Close all browser windows before you leave this device."},
		pageText{"Odhlásenie sa nepodarilo overiť", "Vaše prihlásenie môže stále platiť. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."}},
	// The logout from this service has worked, so these two are no HTTP errors.
	CodeLogoutPartial: {http.StatusOK,
		pageText{"You are logged out of this service, but not of all others", "slovensko.sk could not log you out everywhere. Close all browser windows before you leave this device."},
		pageText{"Odhlásili sme vás z tejto služby, ale nie zo všetkých ostatných", "Portál slovensko.sk vás nedokázal odhlásiť všade. Skôr než odídete od zariadenia, zatvorte všetky okná prehliadača."}},
	CodeLogoutUnconfirmed: {http.StatusOK,
		pageText{"You are logged out of this service only", "slovensko.sk did not confirm the logout, so you may still be logged in there. Before you leave this device, open slovensko.sk and log out there, and then close all browser windows."},
		pageText{"Odhlásili sme vás iba z tejto služby", "Portál slovensko.sk odhlásenie nepotvrdil, takže vaše prihlásenie tam môže stále platiť. Skôr než odídete od zariadenia, otvorte slovensko.sk, odhláste sa tam a potom zatvorte všetky okná prehliadača."}},
}
