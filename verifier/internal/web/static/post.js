// Takes an answer on to the application, which the page's button does without a script.
/** @type {HTMLFormElement} */ (document.getElementById("onward")).submit();
