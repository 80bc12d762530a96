"""Go's crypto11."""

from support.recipes import recipe


def test_recipe(user):
    user.write("main.go", recipe("Go"))
    assert user.run("GO111MODULE=off GOPATH=/usr/share/gocode go run main.go") == "true\n"
