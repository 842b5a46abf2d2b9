"""The terms of an energy on one basis. Each owns its value, its force, its Hessian and its derivatives by strain."""
