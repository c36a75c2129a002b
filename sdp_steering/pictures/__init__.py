"""What a picture of a policy holds, apart from how it is drawn. The figures and the HTML report both draw this."""
