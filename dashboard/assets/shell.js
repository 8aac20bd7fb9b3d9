window.dash_clientside = window.dash_clientside || {};
window.dash_clientside.gridtwin = {
  // Writes a page's view into its address without loading the page again.
  remember(values) {
    const address = new URL(window.location);
    for (const [key, value] of Object.entries(values || {})) {
      if (value === null) address.searchParams.delete(key);
      else address.searchParams.set(key, value);
    }
    window.history.replaceState(window.history.state, "", address);
  },
};

// A screen that has stopped updating must not look live, and an ended session leads back to sign-in.
(() => {
  const send = window.fetch;
  const show = (lost) => {
    const banner = document.getElementById("lost-contact");
    if (banner) banner.textContent = lost ? "● No contact with gridtwin. These figures are not live." : "";
  };
  window.fetch = async (...request) => {
    try {
      const response = await send(...request);
      if (response.status === 401) window.location.reload();
      show(response.status >= 502);
      return response;
    } catch (error) {
      show(error.name !== "AbortError");
      throw error;
    }
  };
})();
