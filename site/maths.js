// Settings that MathJax reads as it loads. Its menu is off, because that fetches from a CDN.
window.MathJax = {
  options: { enableMenu: false, ignoreHtmlClass: "content", processHtmlClass: "tex" },
  svg: { fontCache: "global" },
};
