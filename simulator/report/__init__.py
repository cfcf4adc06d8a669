"""Results as people read them: sentences, figures and the HTML report."""
